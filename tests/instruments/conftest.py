import pytest


class Script:
    """A transport that expects exact bytes, in order. An entry is a command, or a command and its reply."""

    def __init__(self, *exchanges):
        self.left = [(entry, None) if isinstance(entry, bytes) else entry for entry in exchanges]
        self.reply, self.opened = None, 0

    def open(self):
        self.opened += 1

    def close(self):
        self.reply = None

    def write(self, data):
        assert self.left, f"unexpected {data!r}"
        expected, self.reply = self.left.pop(0)
        assert data == expected

    def read_line(self):
        if self.reply is None:
            raise TimeoutError("no reply in time")
        line, _, rest = self.reply.partition(b"\n")
        self.reply = rest or None
        return line + b"\n"


@pytest.fixture
def script():
    """Make a Script. The test fails if any of its exchanges is left over."""
    made = []
    yield lambda *exchanges: made.append(Script(*exchanges)) or made[-1]
    assert [exchange for script in made for exchange in script.left] == []
