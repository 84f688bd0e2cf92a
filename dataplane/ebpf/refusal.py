"""Why the kernel refused a program, in one line, from what libbpf and the verifier said."""

import errno
import os
import re

from reweave.dataplane.errors import RequirementError

OLDEST_LINUX = "6.1"
"""The oldest series on which the programs are tested."""
_LOG_END = re.compile(r"^processed \d+ insns", re.MULTILINE)
_PROGRAM = re.compile(r"prog '(\w+)': failed to load|failed to load program '(\w+)'")
_FAILED_STEP = re.compile(r"^libbpf: (.*failed.*)", re.MULTILINE)
_TRACE = re.compile(r"\d+: |; |from \d+ to \d+|libbpf: ")
"""The start of a line in which the verifier follows the program, or libbpf introduces it."""
_REASON_LINES, _LINE_LENGTH = 3, 160


def refusal(title: str, code: int, complaints: str) -> RequirementError:
    """The error for an object file that failed to load with the errno `code`."""
    what = f"the kernel refused the {title} ({os.strerror(code)})"
    if reason := _verifiers_reason(complaints):
        return RequirementError(
            f"{what}: {reason}. This is Linux {os.uname().release}; "
            f"it needs {OLDEST_LINUX} or later, and there a refusal is a bug to report, with the version of clang"
        )
    if code != errno.EPERM and (step := _FAILED_STEP.search(complaints)):
        what += f": {step[1]}"
    return RequirementError(f"{what}; it needs root, and Linux {OLDEST_LINUX} or later with CONFIG_BPF_SYSCALL")


def _verifiers_reason(complaints: str) -> str | None:
    """The log traces the instructions, each under its line of source, and ends with the reason and a count."""
    if not (end := _LOG_END.search(complaints)):
        return None
    lines = complaints[: end.start()].splitlines()
    traced = max((place for place, line in enumerate(lines) if _TRACE.match(line)), default=-1)
    reason = [line.strip()[:_LINE_LENGTH] for line in lines[traced + 1 :] if line.strip()][:_REASON_LINES]
    if not reason:
        return None
    program = _PROGRAM.search(complaints, end.end())
    source = next((line[2:].strip() for line in reversed(lines) if line.startswith("; ")), "")
    subject = f" of {program[1] or program[2]}" if program else ""
    place = f", at `{source[:_LINE_LENGTH]}`" if source else ""
    return f'the verifier says{subject} "{"; ".join(reason)}"{place}'
