"""The bench: instrument drivers, their emulators and the runner."""
