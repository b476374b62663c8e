"""The program that is a report's kernel: ipykernel, without the machine's IPython settings and start-up files."""

from ipykernel.kernelapp import IPKernelApp
from IPython.core.application import ENV_CONFIG_DIRS, SYSTEM_CONFIG_DIRS

if __name__ == "__main__":
    ENV_CONFIG_DIRS.clear()
    SYSTEM_CONFIG_DIRS.clear()
    IPKernelApp.launch_instance()
