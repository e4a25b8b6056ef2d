import pytest

from tests.formats.smps.decks import BAKERY, write_deck


@pytest.fixture
def bakery(tmp_path):
    """Writes the example with replacements, such as cor=("old", "new"), and returns its core."""

    def write(**changes):
        texts = dict(BAKERY)
        for ending, change in changes.items():
            if isinstance(change, str):
                texts[ending] = change
            else:
                assert change[0] in texts[ending]
                texts[ending] = texts[ending].replace(*change, 1)
        return write_deck(tmp_path, texts)

    return write
