from feedermarket.core.memo import remembered


def test_an_answer_is_kept_for_the_same_record_and_never_given_for_another():
    listed, record = remembered(list), tuple(range(3))
    assert listed(record) is listed(record)
    assert listed(tuple(range(3))) is not listed(record)
    # Each of these is dropped at once, so that the next may be given its address.
    assert [listed((n, n)) for n in range(50)] == [[n, n] for n in range(50)]
