"""The forms that post, upload and withdraw offers."""

from collections.abc import Mapping, Sequence

from hourahead.app.console.offer_form import errors_by_field, read_offer
from hourahead.app.console.participant import as_owner, chosen_resource
from hourahead.app.console.postings import Done, Posting, Refused, UnconfirmedError, in_file, refusal
from hourahead.app.console.scenes import Scene
from hourahead.app.errors import ForbiddenError, RefusalError
from hourahead.app.market.inputs import offers
from hourahead.app.market.inputs.offers import Offers, OfferWithdrawal
from hourahead.solver.errors import InputError
from hourahead.solver.formats.imported import Origins
from hourahead.solver.formats.tables import read_offers_csv
from hourahead.solver.schema import Resource


def _resource(scene: Scene) -> Resource:
    if (resource := chosen_resource(as_owner(scene))) is None:
        raise ForbiddenError("the key's owner has no resources in this market")
    return resource


def post_offer(posting: Posting) -> Done:
    return _post(posting, read_offer(posting.scene, _resource(posting.scene), posting.values))


def refused_offer(scene: Scene, values: Mapping[str, str], error: InputError | RefusalError) -> Refused:
    errors = errors_by_field(_resource(scene), values, refusal(error)[1])
    return Refused("offer", values, {name: [text] for name, text in errors.items()})


def upload_offers(posting: Posting) -> Done:
    with in_file(Origins()):
        posted, notes, origins = read_offers_csv(posting.file, posting.spelling())
    with in_file(origins):
        return _post(posting, Offers(offers=posted), notes)


def _post(posting: Posting, posted: Offers, notes: Sequence[str] = ()) -> Done:
    with posting.change() as scene:
        taken = offers.post_offers(scene.action, scene.market.id, posted)
    count = f"{taken.accepted:,} {'offer was' if taken.accepted == 1 else 'offers were'}"
    return Done(f"{count} accepted", [*notes, *taken.warnings])


def withdraw_offers(posting: Posting) -> Done:
    name = _resource(posting.scene).id
    asked = OfferWithdrawal.parse(
        {"resource": name, "start": posting.time("start"), "end": posting.time("end")}
    )
    with posting.change() as scene:
        gone = offers.withdraw_offers(scene.action, scene.market.id, asked)
        span = f"from {scene.when(gone.start)}" if gone.start else "from the first period"
        span += f" until {scene.when(gone.end)}" if gone.end else " on"
        effect = f"It will have no offer {span}, until a new one is posted."
        posting.confirm(UnconfirmedError(f"Withdraw the offer of {name}?", effect, "Withdraw it"))
    return Done(f"The offer of {name} is withdrawn {span}", gone.warnings)
