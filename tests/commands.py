from click.testing import CliRunner

from leidendb.cli import main


def run(*arguments, exit_code=0, input=None):
    """Runs `leidendb` in this process. An exception that would be a traceback fails the test."""
    result = CliRunner().invoke(main, [str(word) for word in arguments], input, catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    return result
