"""The `sbm` command as a process of its own; also `python -m sbm`."""

import gc


def run() -> None:
    # Loading NumPy and Numba makes a million lasting objects. Looking through them for
    # garbage, again and again and once more at exit, takes a quarter of a short run.
    gc.set_threshold(200_000, 20, 100)
    from sbm.cli import main

    try:
        main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
