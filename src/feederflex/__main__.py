"""`python -m feederflex`."""

from feederflex.cli import main

if __name__ == "__main__":
    main()
