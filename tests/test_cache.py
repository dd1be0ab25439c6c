from hypothesis import given
from hypothesis import strategies as st

from dprovdb.cache import Cache

STEPS = st.lists(st.tuples(st.sampled_from("ppgf"), st.integers(0, 9), st.integers(1, 12)))


@given(STEPS)
def test_it_holds_the_most_recently_used_that_fit(steps):
    cache, model = Cache(10), {}
    for action, key, size in steps:
        known = model.pop(key, None)
        if action == "p":
            cache.put(key, size, size)
            while model and sum(model.values()) + size > 10:
                del model[next(iter(model))]
            model[key] = size
        elif action == "f":
            cache.forget(key)
        else:
            assert cache.get(key) == known
            model |= {key: known} if known else {}
    kept = {key: size for key in range(10) if (size := cache.get(key))}
    assert kept == model
