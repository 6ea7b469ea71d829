"""`python -m stream_app` is the `sojourn` command."""

from stream_app.cli.main import main

main()
