"""Messages and limits that reach every corner of the join."""

from dataclasses import replace

from hypothesis import strategies as st

from ocp_stream.engine.messages import Features, Label, Source, Withdrawal
from ocp_stream.engine.settings import JoinSettings


def unruly_messages(rng, count, variants=(None,), withdrawals=0.05):
    """Repeats, early and missing labels, wild times, and names that are prefixes of each other."""
    messages = []
    for t in range(count):
        key = ["a", "a1", "a|1", "b", f"k{t // 40}"][rng.integers(5)]
        id = int(t // 6 + rng.integers(4))
        time = [float(t), t - 30.0, None, 4e9][rng.choice(4, p=[0.9, 0.05, 0.03, 0.02])]
        if rng.random() < 0.5:
            variant = variants[rng.integers(len(variants))]
            messages.append(Features(key, id, time, rng.normal(), variant=variant))
        elif rng.random() < withdrawals:
            messages.append(Withdrawal(key, id, time))
        else:
            label = rng.normal() * (1 + t // 100 * 5) if rng.random() < 0.8 else 0.0
            messages.append(Label(key, str(id), time, label, Source(line=t), b"raw"))
    return messages


variants = st.sampled_from([(None,), ("1", "2", "12"), (None, "", "1:a")])
limits = st.builds(
    JoinSettings,
    label_grace=st.sampled_from([0.0, 10.0, 1e6]),
    max_held=st.sampled_from([0, 3, 1000]),
    max_pending=st.sampled_from([2, 20, 1000]),
    pending_ttl=st.sampled_from([None, 15.0]),
    max_settled=st.sampled_from([0, 2, 1000]),
    max_keys=st.sampled_from([4, 1000]),
    key_ttl=st.sampled_from([None, 8.0, 50.0]),
    join_by=st.sampled_from(["key", "id"]),
    label_revisions=st.sampled_from([None, None, 3.0, 40.0]),
)
windows = st.builds(
    lambda limits, **window: replace(limits, pending_ttl=None, label_revisions=None, **window),
    limits,
    label_window=st.sampled_from([3.0, 8.0]),
    default_label=st.sampled_from([None, "0"]),
    wide_outcomes=st.booleans(),
)
