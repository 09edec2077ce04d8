"""The time and memory that a piece of work takes."""

import threading
import time

import psutil


def time_and_memory(work):
    """Return its result, its wall time in s, and how far this process's memory rose meanwhile, in MB."""
    process, done = psutil.Process(), threading.Event()
    memory = [process.memory_info().rss]

    def watch():
        while not done.wait(0.01):
            memory.append(process.memory_info().rss)

    threading.Thread(target=watch).start()
    began = time.perf_counter()
    try:
        return work(), time.perf_counter() - began, (max(memory) - memory[0]) / 1e6
    finally:
        done.set()
