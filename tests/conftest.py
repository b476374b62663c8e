import pytest

from latentpower.cli import main


@pytest.fixture(autouse=True, scope="session")
def no_cache():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LATENTPOWER_CACHE", "off")
        yield


@pytest.fixture
def cli(capsys):
    """Run the command; get its status, standard output and standard error."""
    return lambda *words: (main([str(word) for word in words]), *capsys.readouterr())
