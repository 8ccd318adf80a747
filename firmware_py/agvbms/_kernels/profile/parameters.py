"""Everything that kernels read from a profile. Each field is a section of its JSON."""

from agvbms._kernels.base.language import State, nested
from agvbms._kernels.base.pack import Pack, Sensors
from agvbms._kernels.model.prior import Prior
from agvbms._kernels.model.tables import Model
from agvbms._kernels.published.ekf import EkfModel
from agvbms._kernels.published.qb import QbModel


class Parameters(State):
    """A profile's numbers. Kernels never change them."""

    pack: Pack = nested(Pack)
    sensors: Sensors = nested(Sensors)
    model: Model = nested(Model)
    prior: Prior = nested(Prior)
    qb: QbModel = nested(QbModel)
    ekf: EkfModel = nested(EkfModel)
