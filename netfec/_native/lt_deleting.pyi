from netfec._native.block import Block
from netfec._native.lt_encoder import Degrees
from netfec._native.lt_steering import SteeredEncoder

class DeletingEncoder(SteeredEncoder):
    def __init__(
        self,
        block: Block,
        seed: int,
        degrees: Degrees,
        sources_first: bool,
        /,
        *,
        receivers: int,
        shifted: bool,
        dense: bool,
        aims: bool,
    ) -> None: ...
