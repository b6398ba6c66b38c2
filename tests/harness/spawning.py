"""The `lagcast` command with a Celery pool that spawns its children, as it does on macOS."""

import billiard

import lagcast_command

if __name__ == "__main__":
    billiard.set_start_method("spawn", force=True)
    lagcast_command.main()
