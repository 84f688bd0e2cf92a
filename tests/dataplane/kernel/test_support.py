import subprocess
import sys

import pytest

from reweave.dataplane.kernel.support import missing_feature


@pytest.mark.guest
def test_the_stock_kernel_lacks_nothing():
    assert (missing_feature(), missing_feature(compressed=False)) == (None, None)


@pytest.mark.root
def test_the_answer_agrees_with_ip_and_leaves_nothing_behind():
    attempt = "ip link set lo up && ip -6 route add fc00::/16 encap seg6local action End dev lo"
    works = subprocess.run(["unshare", "--net", "sh", "-c", attempt], capture_output=True).returncode == 0
    assert ("CONFIG_IPV6_SEG6_LWTUNNEL" in (missing_feature() or "")) != works
    assert "rw-gate" not in subprocess.check_output(["ip", "-brief", "link"], text=True)


@pytest.mark.root
def test_without_privilege_the_answer_is_root():
    code = "from reweave.dataplane.kernel.support import missing_feature; print(missing_feature())"
    command = ["setpriv", "--bounding-set", "-sys_admin", sys.executable, "-c", code]
    assert "run as root" in subprocess.check_output(command, text=True)
