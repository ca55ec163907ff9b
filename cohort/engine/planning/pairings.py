"""Steps whose inputs cannot go together, whatever the data."""

from cohort.engine.planning.plan import Node
from cohort.engine.planning.sketches import follows_users_step, is_built_in
from cohort.errors import DataError
from cohort.io.formats import ending_of
from cohort.io.source import Source
from cohort.steps.channels.reference import AVERAGE, CSD, Reference
from cohort.steps.components.activations import other_reference

_DECOMPOSED = ("decomposed", "signal", "recorded", "spatial_filters")
"""The inputs to which an ICA is applied. A step uses the first of these that it has."""


def check_pairing(node: Node, source: Source) -> None:
    """Raise ``DataError`` if the step is bound to fail on this recording."""
    if not is_built_in(node):
        return
    if node.spec.step.name == "stream":
        _need_streams(source)
    if node.inputs.get("ica"):
        _need_reference_of_ica(node, source.id)


def _need_streams(source: Source) -> None:
    is_xdf = any(ending_of(file.name) in (".xdf", ".xdfz") for file in source.files)
    if not (is_xdf or source.bids_root):
        raise DataError(
            "streams come from XDF files, or from a BIDS dataset read without a pattern."
        )


def _need_reference_of_ica(node: Node, recording: str) -> None:
    inputs = {role: nodes[0] for role, nodes in node.inputs_read(recording).items() if nodes}
    role = next((role for role in _DECOMPOSED if role in inputs), None)
    is_idle = node.spec.step.name == "remove_components" and "components" not in inputs
    if role is None or "ica" not in inputs or is_idle:
        return
    pair = (inputs["ica"], inputs[role])
    if any(not is_built_in(one) or follows_users_step(one) for one in pair):
        return
    fitted, own = (_reference_of(one, recording) for one in pair)
    # Two lists of channels may be spellings of one reference.
    if fitted != own and {fitted, own} & {"", AVERAGE, CSD}:
        raise DataError(other_reference(fitted, own, role))


def _reference_of(node: Node, recording: str) -> str:
    """What the last step `reference` on the way here set; empty if there was none."""
    params = node.setting(recording).params
    if isinstance(params, Reference):
        return params.scheme or "+".join(params.to)
    earlier = node.inputs.get("signal") or node.parents
    return _reference_of(earlier[0], recording) if earlier else ""
