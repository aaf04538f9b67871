"""``python -m sigwatch_nodes`` is the ``sigwatch`` command."""

from sigwatch_nodes.cli import main

if __name__ == "__main__":
    main()
