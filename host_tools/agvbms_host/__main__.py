"""`python -m agvbms_host` is the `agvbms` command."""

from agvbms_host._cli.main import run

if __name__ == "__main__":
    run()
