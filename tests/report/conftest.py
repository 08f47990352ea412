import pytest
from matplotlib.figure import Figure


@pytest.fixture
def undrawn(monkeypatch):
    """A page's figures are made but not rendered, which is the slow part."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
