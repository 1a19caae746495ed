"""`python -m services.jobs.warmup` compiles everything, as `chainyard compile` does."""

from services.compiled.cache import announcing
from services.jobs import logs
from services.jobs.precompiling.compilation import compile_everything

if __name__ == "__main__":
    logs.configure("warning")
    with announcing(lambda name: print("compiling", name, flush=True)):
        compile_everything()
