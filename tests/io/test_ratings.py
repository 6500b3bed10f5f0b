import pytest

from nipype_tsqa.errors import InputError
from nipype_tsqa.io.ratings import (
    Rating,
    merge_ratings,
    read_ratings,
    read_stored_ratings,
    store_ratings,
)
from tests.rating_files import BAD_FILES, EXPECTED, SAVED_FORMS


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_table_is_read_however_it_was_saved(form, tmp_path):
    (tmp_path / "ratings.tsv").write_bytes(SAVED_FORMS[form])
    ratings = read_ratings(tmp_path / "ratings.tsv")
    assert {name: (r.decision, r.note) for name, r in ratings.items()} == EXPECTED


@pytest.mark.parametrize(("content", "cause"), BAD_FILES)
def test_a_doubtful_table_is_refused_with_its_cause(content, cause, tmp_path):
    (tmp_path / "ratings.tsv").write_bytes(content)
    with pytest.raises(InputError, match=rf"ratings\.tsv.*{cause}"):
        read_ratings(tmp_path / "ratings.tsv")


def test_stored_notes_come_back_as_they_were(tmp_path):
    notes = ["=1+1", "'=1+1", "-2 mm", "007", '"so" bad', 'a 5" gap', "# 3", "NA", "a;b,c", "左"]
    ratings = {f"sub-{n}": Rating("keep", note, "abc") for n, note in enumerate(notes)}
    store_ratings(tmp_path, ratings)
    assert read_stored_ratings(tmp_path) == ratings
    store_ratings(tmp_path, {})
    assert read_stored_ratings(tmp_path) == {}


def test_a_row_replaces_the_rating_of_its_run_and_of_no_other(caplog):
    stored = {name: Rating("keep", "fine", "old") for name in ("a", "b", "c", "d", "gone")}
    given = {
        "A": Rating("exclude"),
        "b": Rating(),
        "c": Rating("exclude", None),
        "x": Rating("keep"),
    }
    assert merge_ratings(stored, given, dict.fromkeys("abcd", "new")) == {
        "a": Rating("exclude", "", "new"),
        "c": Rating("exclude", "fine", "new"),
        "d": stored["d"],
        "gone": stored["gone"],
    }
    unknown, withdrawn = caplog.messages
    assert unknown.endswith(": x")
    assert withdrawn.endswith("on b.")


def test_a_rating_stays_with_the_data_that_were_rated():
    given = {"a": Rating("keep"), "b": Rating("keep", digest="seen")}
    first = merge_ratings({}, given, {"a": "old", "b": "old"})
    assert [rating.status("old") for rating in first.values()] == ["current", "data_changed"]
    again = merge_ratings(first, given, {"a": "new", "b": "new"})
    assert again["a"].status("new") == "data_changed"
    assert again["a"].status(None) == Rating("keep").status("new") == "unverified"
