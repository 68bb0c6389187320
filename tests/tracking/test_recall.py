import pytest

from tests.tracking.stores import cliques, communities_in, query, store_of

A, B, C = list(range(8)), list(range(10, 22)), list(range(30, 40))
OTHERS = [list(range(start, start + 8)) for start in (100, 110, 120, 130)]


def ids(store, version, *groups):
    found = {frozenset(members): id for id, members in communities_in(store, version).items()}
    return [found[frozenset(group)] for group in groups]


def followed(tmp_path, *days, **settings):
    return store_of(tmp_path, [cliques(*groups, *OTHERS) for groups in days], **settings)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("recall", "comes_back"), [(None, False), ("5d", False), ("6d", True)])
@pytest.mark.parametrize("meanwhile", [[B], [A + B]], ids=["died", "merged"])
def test_a_group_gets_its_id_back_within_recall(tmp_path, recall, comes_back, meanwhile):
    store = followed(tmp_path, *[[A, B]] * 3, *[meanwhile] * 6, *[[A, B]] * 3, recall=recall)
    assert (ids(store, 12, A, B) == ids(store, 1, A, B)) == comes_back
    for relation in ("events", "confirmed_events"):
        returns = query(store, f"SELECT version FROM {relation} WHERE event = 'resurgence'")
        assert returns == [(10,)] * comes_back


def test_only_established_communities_are_recalled(tmp_path):
    store = followed(tmp_path, *[[A]] * 2, *[[]] * 6, [A], recall="30d")
    assert ids(store, 9, A) != ids(store, 1, A)


def test_each_part_takes_the_id_that_it_resembles_whichever_is_larger(tmp_path):
    grown = [*A, 50, 51, 52, 53]
    store = followed(tmp_path, *[[A, B]] * 3, *[[grown + B]] * 4, [grown, B[:9]], recall="30d")
    assert ids(store, 8, grown, B[:9]) == ids(store, 1, A, B)


@pytest.mark.slow
def test_classes_that_mix_at_lunch_get_their_ids_back(tmp_path):
    """The ids drift off with the tables, which last long enough to be solid themselves."""
    tables = [A[:4] + B[:4] + C[:3], A[4:] + B[4:8] + C[3:6], B[8:] + C[6:]]
    day = [[A, B, C]] * 4 + [tables] * 4 + [[A, B, C]] * 4 + [[]] * 5
    store = followed(tmp_path, *day, *day, recall="20d")
    assert {tuple(ids(store, version, A, B, C)) for version in (1, 12, 18, 29)} == {
        tuple(ids(store, 1, A, B, C))
    }
    assert store.check(samples=None).faults == []


def test_a_group_that_forms_again_bit_by_bit_is_recognised(tmp_path):
    strangers = list(range(60, 68))
    steps = [[strangers[count:] + A[:count]] for count in range(9)]
    store = followed(tmp_path, *[[A]] * 3, *[[]] * 5, *steps, recall="30d")
    assert ids(store, 17, A) == ids(store, 1, A)


def test_a_remnant_does_not_keep_the_id_from_its_group(tmp_path):
    store = followed(tmp_path, *[[A]] * 3, *[[A[:2]]] * 6, [A[:2], A[2:]], recall="30d")
    assert ids(store, 10, A[2:]) == ids(store, 1, A) != ids(store, 10, A[:2])
