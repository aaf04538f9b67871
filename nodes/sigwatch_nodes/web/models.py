"""The routes of the models: their versions, training, and going back."""

import msgspec
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from sigwatch_nodes.train.trainer import Overview
from sigwatch_nodes.web.exchange import answer, read_body
from sigwatch_nodes.web.site import Site


class Choice(msgspec.Struct, forbid_unknown_fields=True):
    version: int


async def list_models(site: Site, _: Request) -> Response:
    return answer({"models": await site.worker.do(site.trainer.overview)})


async def train(site: Site, request: Request) -> Response:
    await site.worker.do(site.trainer.train_now, (await _model_of(site, request)).model)
    return answer(await _model_of(site, request), 202)


async def promote(site: Site, request: Request) -> Response:
    number = (await read_body(request, Choice)).version
    await site.worker.do(site.trainer.promote, (await _model_of(site, request)).model, number)
    return answer(await _model_of(site, request))


async def roll_back(site: Site, request: Request) -> Response:
    await site.worker.do(site.trainer.roll_back, (await _model_of(site, request)).model)
    return answer(await _model_of(site, request))


async def get_atoms(site: Site, request: Request) -> Response:
    model = await _model_of(site, request)
    for version in model.versions:
        if str(version.number) == request.path_params["version"]:
            path = await site.worker.do(site.trainer.path_of, model.model, version.number)
            return await site.painter.picture(request, version.fingerprint, "inspect", str(path))
    raise HTTPException(404, f"the model {model.model} has no such version")


async def _model_of(site: Site, request: Request) -> Overview:
    models = {each.model: each for each in await site.worker.do(site.trainer.overview)}
    if request.path_params["model"] not in models:
        raise HTTPException(404, f"there is no such model: use one of {', '.join(models)}")
    return models[request.path_params["model"]]
