"""Markdown tables of results, each beside its target."""

import shutil


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def print_head(*cells):
    print_row(*cells)
    print("|---" * len(cells) + "|", flush=True)


def target(text, met):
    return text if met else f"{text}: MISSED"


def have(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    if missing:
        print(f"Skipped what needs {', '.join(missing)}: not on PATH.\n")
    return not missing
