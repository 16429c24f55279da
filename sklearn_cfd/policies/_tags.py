"""A subclass's tags add to its parent's, so that declaring one does not drop the rest."""

from dataclasses import fields, replace

from sklearn_cfd.policies._base import Policy, PolicyTags

_NAMES = frozenset(field.name for field in fields(PolicyTags))


def tags_of(policy: Policy) -> PolicyTags:
    (_, tags), *inherited = _declarations(policy)
    named = set(tags._named)
    for _, earlier in inherited if named else ():
        added = (earlier._named or _NAMES) - named
        tags = replace(tags, **{name: getattr(earlier, name) for name in added})
        named |= added
    return tags


def author(policy: Policy, name: str) -> type:
    """The class that wrote this member, or set this tag."""
    if name not in _NAMES:
        return next(kind for kind in type(policy).__mro__ if name in vars(kind))
    setters = (kind for kind, tags in _declarations(policy) if name in (tags._named or _NAMES))
    return next(setters, Policy)


def _declarations(policy: Policy) -> list[tuple[type, PolicyTags]]:
    """The latest first."""
    if not isinstance(latest := policy.policy_tags, PolicyTags):
        raise ValueError(f"policy_tags must be a PolicyTags, got {latest!r}.")
    kinds = [k for k in type(policy).__mro__ if "policy_tags" in vars(k) and k is not Policy]
    found = [(kinds[0] if kinds else Policy, latest)]
    if kinds and "policy_tags" in getattr(policy, "__dict__", ()):
        found.append((kinds[0], vars(kinds[0])["policy_tags"]))
    for kind in kinds[1:]:
        own = vars(kind)["policy_tags"]
        found.append((kind, own.__get__(policy) if hasattr(own, "__get__") else own))
    return [(kind, tags) for kind, tags in found if isinstance(tags, PolicyTags)]
