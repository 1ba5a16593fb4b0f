"""The model of a row's error, which all keys share: from its context to one band."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ocp_stream.conformal.contextual.context import SCOPES, YOUNG, context, limited
from ocp_stream.conformal.contextual.elementwise import MANY_ROWS, ONE_ROW, Arithmetic, Value
from ocp_stream.conformal.contextual.experts import EXPERTS, Band, Experts
from ocp_stream.conformal.contextual.mixture import Mixture, fifths, in_one_unit
from ocp_stream.conformal.contextual.records import Records
from ocp_stream.conformal.contextual.requests import Rows, many_rows, of_new_key
from ocp_stream.conformal.contextual.sample import Floats
from ocp_stream.conformal.contextual.typical import MAX_COLUMNS, Numbers, Typical


class Model:
    def __init__(self) -> None:
        self.typical, self.mixture = Typical(), Mixture()
        # Every expert sees the features, and with them the anchor and the share that is missing.
        self._experts = Experts(np.r_[SCOPES, np.zeros(2 + MAX_COLUMNS)])

    def forecast(self, on: Arithmetic, rows: Rows, records: Records) -> tuple[Value, Value, Band]:
        """Fill in the records, but for their ends. Returns the key's age, its unit and its band."""
        typical = self.typical
        records["scale"], records["labels"] = rows.scale, rows.labels
        records["anchor"], records["size"] = rows.anchor, rows.size
        if typical.guess is None:
            zero = 0.0 * rows.scale
            return zero, zero, (zero, zero, zero)
        units, unit_by_age, age, inputs = context(on, rows, typical.guess)
        values = typical.values if on is ONE_ROW else typical.table
        given = typical.standardised(np.asarray(values(rows.anchor, rows.features)))
        inputs = limited(np.concatenate([inputs.T, given], axis=-1))
        bands = self._experts.bands(on, np.ascontiguousarray(inputs))
        fifth = fifths(on, rows.anchor, typical.anchor_deciles)
        mixed = self.mixture.mixed(on, in_one_unit(on, bands, units), fifth)
        records["age"], records["fifth"] = age, fifth + 0.5
        records["units"], records["bands"] = on.by_row(units), on.by_row([*bands, mixed])
        records["inputs"] = inputs[..., : len(SCOPES)]
        young = age < YOUNG
        centre, below, above = [on.where(young, a, b) for a, b in zip(bands[0], mixed, strict=True)]
        return age, unit_by_age, (centre, below, above)

    def learn(
        self,
        records: Records,
        errors: Floats,
        features: Sequence[Numbers],
        labels: int,
        memory: float,
    ) -> Records:
        """`labels` counts these too. Returns the records, each with a forecast."""
        rows = np.column_stack([errors, records["size"], records["anchor"]])
        table = self.typical.learn(rows, features, labels, memory)
        records = self._completed(records, features)
        units, bands = records["units"].T, records["bands"].transpose(1, 2, 0)[:EXPERTS]
        targets = errors / units[[0] + [YOUNG] * (EXPERTS - 1)]
        fade = len(errors) / min(labels, memory)
        self.mixture.learn_losses(
            in_one_unit(MANY_ROWS, list(bands.astype(float)), list(units)), targets[-1], fade
        )
        inputs = np.hstack([records["inputs"], limited(self.typical.standardised(table))])
        self._experts.learn(inputs, targets.T, labels, memory)
        return records

    def _completed(self, records: Records, features: Sequence[Numbers]) -> Records:
        """Rows from before the first label had no forecast. They get that of a new key now."""
        if blind := np.flatnonzero(records["units"][:, 0] == 0).tolist():
            records, own = records.copy(), records[blind]
            rows = zip(own["anchor"], own["size"], [features[at] for at in blind], strict=True)
            self.forecast(MANY_ROWS, many_rows([of_new_key(*row) for row in rows]), own)
            records[blind] = own
        return records

    def state(self) -> Any:
        return [part.state() for part in (self.typical, self._experts, self.mixture)]

    def load(self, state: Any) -> None:
        typical, experts, mixture = state
        self.typical.load(typical)
        self._experts.load(experts)
        self.mixture.load(mixture)
