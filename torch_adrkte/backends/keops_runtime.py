"""Loading KeOps."""


def obstacle() -> str | None:
    return None


def require_keops() -> None:
    return None


guarded = lazy_tensor = None
