"""The model of a row's error, which all keys share: from its context to one band."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.contextual.context import LIMIT, SCOPES, YOUNG, context, limited
from ocp_stream.conformal.contextual.elementwise import MANY_ROWS, ONE_ROW, Arithmetic, Values
from ocp_stream.conformal.contextual.experts import EXPERTS, Experts
from ocp_stream.conformal.contextual.mixture import Mixture, fifths, in_one_unit
from ocp_stream.conformal.contextual.records import Forecast, Records, own_band, put_forecast
from ocp_stream.conformal.contextual.requests import Rows, many_rows, of_new_key
from ocp_stream.conformal.contextual.typical import MAX_COLUMNS, Numbers, Typical


class Model:
    def __init__(self) -> None:
        self.typical, self.mixture = Typical(), Mixture()
        # Every expert sees the features, and with them the anchor and the share that is missing.
        self._experts = Experts(np.r_[SCOPES, np.zeros(2 + MAX_COLUMNS)])

    def forecast(self, on: Arithmetic, rows: Rows) -> Forecast:
        typical = self.typical
        if typical.guess is None:
            zero = 0.0 * rows.scale
            blank, inputs = (zero, zero, zero), np.zeros(len(SCOPES))
            return Forecast(
                zero, zero, [zero] * (YOUNG + 1), [blank] * (EXPERTS + 1), inputs, zero, blank
            )
        units, unit, age, runs = context(on, rows, typical.guess)
        if on is ONE_ROW:
            columns: Values = typical.values(rows.anchor, rows.features)
        else:
            columns = typical.table(rows.anchor, rows.features).T
        inputs = limited(on.joined([*runs, typical.standardised(on, columns)]))
        bands = self._experts.bands(on, inputs)
        fifth = fifths(on, rows.anchor, typical.anchor_deciles)
        mixed = self.mixture.mixed(on, in_one_unit(on, bands, units), fifth)
        band = on.where(age < YOUNG, bands[0], mixed)
        return Forecast(age, fifth, units, [*bands, mixed], inputs[..., : len(SCOPES)], unit, band)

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
        # The common scale has dealt with its part of the error. If the experts learnt it too, the
        # band would follow each shared change twice.
        centres = own_band(records)[0]
        errors = centres + (errors - centres) / records["scale"]
        targets = errors / units[[0] + [YOUNG] * (EXPERTS - 1)]
        fade = len(errors) / min(labels, memory)
        self.mixture.learn_losses(
            in_one_unit(MANY_ROWS, list(bands.astype(float)), list(units)), targets[-1], fade
        )
        given = np.array(self.typical.standardised(MANY_ROWS, table.T))
        inputs = np.hstack([records["inputs"], given.T.clip(-LIMIT, LIMIT)])
        self._experts.learn(inputs, targets.T, labels, memory)
        return records

    def _completed(self, records: Records, features: Sequence[Numbers]) -> Records:
        """Rows from before the first label had no forecast. They get that of a new key now."""
        if blind := np.flatnonzero(records["units"][:, 0] == 0).tolist():
            records, own = records.copy(), records[blind]
            rows = zip(own["anchor"], own["size"], [features[at] for at in blind], strict=True)
            put_forecast(own, self.forecast(MANY_ROWS, many_rows([of_new_key(*r) for r in rows])))
            records[blind] = own
        return records

    def state(self) -> Any:
        return [part.state() for part in (self.typical, self._experts, self.mixture)]

    def load(self, state: Any) -> None:
        typical, experts, mixture = state
        self.typical.load(typical)
        self._experts.load(experts)
        self.mixture.load(mixture)
