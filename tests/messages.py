"""Requests built by hand, as a caller in another language would."""

import numpy as np

from boxjax.v1 import forecast_pb2 as pb

AIRLINE = pb.ModelSpec(arima=pb.Arima(d=1, q=1, seasonal_d=1, seasonal_q=1), period=12)


def walks(count, length=60, seed=0):
    return np.random.default_rng(seed).standard_normal((count, length)).cumsum(axis=1)


def batch(rows):
    return pb.SeriesBatch(lengths=[len(row) for row in rows], values=np.concatenate(rows))


def forecast(request_id, rows, spec=AIRLINE, horizon=3):
    options = pb.ForecastOptions(horizon=horizon, levels=[95])
    return pb.ForecastRequest(
        request_id=str(request_id), series=batch(rows), spec=spec, options=options
    )
