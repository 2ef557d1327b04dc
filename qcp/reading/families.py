"""Channels and settings that depend on a number x: text with `{x}` in it, or a function of x."""

PLACEHOLDER = "{x}"


def varies(recipe: object) -> bool:
    """Whether `recipe` depends on x."""
    if isinstance(recipe, str):
        return PLACEHOLDER in recipe
    # Qiskit's operators are callable too: that is how they are bound to qubits.
    return callable(recipe) and not hasattr(recipe, "num_qubits")


def recipe_at(recipe: object, value: float | None) -> object:
    """`recipe` with x set to `value`. With no value, or no x, it stays as it is."""
    if value is None or not varies(recipe):
        return recipe
    if callable(recipe):
        return recipe(value)
    text = repr(value).removesuffix(".0")
    # Brackets keep the sign with the number in "{x}^2", and are not needed around an argument.
    whole = str(recipe).replace(f"({PLACEHOLDER})", f"({text})")
    return whole.replace(PLACEHOLDER, f"({text})" if value < 0 else text)
