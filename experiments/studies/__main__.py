import sys

from jaxopt_sc._cache import folder

if __name__ == "__main__":
    # With it, the three variants of jit-perishable are compiled once.
    folder.use_cache(not folder.is_refused())
    try:
        from .command import main

        sys.exit(main())
    except KeyboardInterrupt:
        print("\nInterrupted. The same command goes on from the stored runs.", file=sys.stderr)
        sys.exit(130)
