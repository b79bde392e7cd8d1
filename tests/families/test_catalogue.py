from tests.families.catalogue import PAGE, page


def test_the_catalogue_is_current():
    assert PAGE.read_text(encoding="utf-8") == page(), "run python -m tests.families.catalogue"
