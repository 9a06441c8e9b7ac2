"""The speed of every codec on one core, beside ISA-L, raptorq and Leopard where installed.

python -m benchmarks.codec_speed [VARIANT]

The variant `scalar` runs netfec's codecs as on a processor with no vector instructions.
"""

import argparse

from benchmarks.speed import half_packet, jrc, linear, lt, rectangular
from netfec._native import field


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("variant", nargs="?", choices=field.variants(), default=field.variants()[0])
    field.use_variant(parser.parse_args().variant)
    print("| Codec | MB/s of source data |\n| --- | --- |")
    for family in (linear, lt, rectangular, half_packet, jrc):
        for label, speed in family.measure():
            print(f"| {label} | {speed:,.{0 if speed > 100 else 1}f} |", flush=True)


if __name__ == "__main__":
    main()
