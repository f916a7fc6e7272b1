import pytest


@pytest.fixture
def write(tmp_path):
    """Save text or bytes as a file, and give its path."""

    def save(content, name="survey.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """An empty mirror and cache, so that no test reaches the network."""
    folder = tmp_path / "mirror"
    folder.mkdir()
    monkeypatch.setenv("SSLBAYES_MIRROR", str(folder))
    monkeypatch.setenv("SSLBAYES_CACHE", str(tmp_path / "cache"))
    return folder
