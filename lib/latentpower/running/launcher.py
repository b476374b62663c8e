"""The program that is a report's kernel: ipykernel, without the machine's IPython settings and start-up files."""

import gc

if __name__ == "__main__":
    gc.set_threshold(100_000)  # frequent searches for garbage slow the imports

    from ipykernel.kernelapp import IPKernelApp
    from IPython.core.application import ENV_CONFIG_DIRS, SYSTEM_CONFIG_DIRS

    ENV_CONFIG_DIRS.clear()
    SYSTEM_CONFIG_DIRS.clear()
    IPKernelApp.launch_instance()
