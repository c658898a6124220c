"""`python -m allocara` is the `allocara` command."""

from allocara.cli.main import main

if __name__ == "__main__":
    main()
