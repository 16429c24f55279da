"""Two public logs of real clicks on uniformly shuffled lists, each as a table and its features.

RankLens was collected by the Metarank project (CC BY-SA 4.0): paid workers ticked the films that
they liked among 24. The news log is the 3bij3 field study of Loecherbach, Welbers, Moeller,
Trilling and van Atteveldt (WebSci 2021, MIT): readers of a live site picked one story of nine.
"""

import numpy as np
import pandas as pd

import sklearn_cfd as cfd


def read_ranklens(path: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Metarank's events.jsonl.gz."""
    df = cfd.io.read_metarank(path)
    films = df.drop_duplicates("product").set_index("product")
    features = pd.concat(
        [
            np.log1p(films[["item.popularity", "item.vote_cnt", "item.budget"]]),
            films[["item.vote_avg", "item.runtime", "item.release_date"]],
            films["item.genres"].str.join("|").str.get_dummies(),
        ],
        axis=1,
    )
    df = df[["banner", "position", "click", "user", "product"]].assign(device="all")
    return _in_order(df, features.loc[df["product"]].set_index(df.index))


def read_news(path: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row a story. A list that was shown again was reversed, not shuffled, and is dropped."""
    df = pd.read_csv(path).query("not reshown")
    history = df.filter(regex="^(topic_|long_|short_|full_)")
    features = pd.concat([history, pd.get_dummies(df["topic"], dtype=float)], axis=1)
    df = df[["banner", "click", "user", "device"]].assign(position=df["position"] - 1)
    return _in_order(df, features)


def _in_order(df: pd.DataFrame, features: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Rows by banner and position, ids as numbers, and standardised features with no gaps."""
    df = df.assign(banner=pd.factorize(df["banner"])[0], user=pd.factorize(df["user"])[0])
    df = df.sort_values(["banner", "position"])
    features = ((features - features.mean()) / features.std()).fillna(0).loc[df.index]
    return df.reset_index(drop=True), features.reset_index(drop=True)
