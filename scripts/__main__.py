"""`python -m reweave.scripts`."""

from reweave.scripts.main import main

if __name__ == "__main__":
    main()
