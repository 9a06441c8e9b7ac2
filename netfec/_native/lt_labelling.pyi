from netfec._native.block import Block
from netfec._native.lt_encoder import Degrees
from netfec._native.lt_steering import SteeredEncoder

class LabellingEncoder(SteeredEncoder):
    def __init__(
        self,
        block: Block,
        seed: int,
        degrees: Degrees,
        sources_first: bool,
        /,
        *,
        quantized: bool,
        cautious: bool,
        dense: bool,
    ) -> None: ...
