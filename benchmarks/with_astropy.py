"""Run the command with astropy in place of the FITS stream."""

import gc
import sys


def use_astropy():
    """Let astropy read and write the files."""
    from astropy.io import fits

    from acscte._core.fits_stream import StoredHDU
    from acscte.io import _exposure

    written = []

    class AstropyHDU(StoredHDU):
        def __init__(self, hdu):
            self.hdu = hdu
            self.header = hdu.header

        def decode(self):
            return self.hdu.copy()

        def image(self, *, keep_bytes):
            pixels = self.hdu.data
            native = pixels.astype(pixels.dtype.newbyteorder("="))
            if not keep_bytes:
                self.hdu = None
            return native, self.header

        def copy_to(self, file):
            written.append(self.hdu)

    def read_hdus(file):
        with fits.open(file.name, memmap=False) as hdus:
            for hdu in hdus:
                hdu.data  # noqa: B018
            return [AstropyHDU(hdu) for hdu in hdus]

    collect_hdus = _exposure.Exposure._write_hdus

    def write_hdus(self, file, name):
        collect_hdus(self, file, name)
        fits.HDUList(written).writeto(file, output_verify="ignore")
        written.clear()

    _exposure.read_hdus = read_hdus
    _exposure.write_hdu = lambda file, hdu: written.append(hdu)
    _exposure.Exposure._write_hdus = write_hdus


if __name__ == "__main__":
    # As the command does before it imports anything large.
    gc.set_threshold(1_000_000)
    use_astropy()
    from acscte.cli import main

    sys.exit(main())
