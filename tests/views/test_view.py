import numpy as np

from sklearn_cfd.log import view_of


def test_a_slice_speaks_in_its_own_row_numbers(traffic):
    df, log, *_ = traffic
    part = df[df["banner"] > 700].sort_values("x0")
    view = view_of(log[df.index.get_indexer(part.index)])
    for _, batch in view.law.batches(np.unique(part["banner"])):
        rows = view.row_of_entry[batch.entries]
        assert (part["banner"].to_numpy()[rows] == batch.banners[:, None]).all()
        assert (part["position"].to_numpy()[rows] == np.arange(batch.n_shown)).all()
