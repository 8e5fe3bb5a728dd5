"""The parts of the package, and the way of an exposure through them."""

import matplotlib.pyplot as plt

PARTS = [
    "_core",
    "models",
    "engine",
    "detector",
    "symmetry",
    "io",
    "psf",
    "pipeline",
    "steps",
    "batch",
    "observation",
    "sources",
    "report",
    "inspection",
    "simulation",
    "calibration",
    "photometry",
    "validation",
    "cli",
]
CORRECTION = [
    ("cli", "reads the flags"),
    ("batch", "lists the files"),
    ("io", "reads the FLT as CCDData"),
    ("models", "loads the traps"),
    ("detector", "reads the header"),
    ("pipeline", "finds the dark, the post-flash and the flat"),
    ("steps", "undoes them, for each amplifier"),
    ("symmetry", "measures the strength, if asked"),
    ("engine", "inverts the readout"),
    ("steps", "calibrates again, and writes the cards"),
    ("io", "writes the FLC"),
]
# Photometry leaves the correction before its last step.
PHOTOMETRY = [
    ("observation", "keeps the chips before and after"),
    ("sources", "finds the stars, or places a list"),
    ("psf", "draws them"),
    ("photometry", "fits them through the readout"),
]


def draw_way(panel, steps, first_number, colour, style, start=()):
    numbers = range(first_number, first_number + len(steps))
    places = [(n, PARTS.index(part)) for n, (part, _) in zip(numbers, steps, strict=True)]
    panel.plot(*zip(*start, *places, strict=True), style, color=colour, zorder=1)
    panel.plot(
        *zip(*places, strict=True), "o", color=colour, markerfacecolor="white", markersize=14
    )
    for number, rung in places:
        panel.text(number, rung, str(number), ha="center", va="center_baseline", size=8)
    return places


def list_steps(panel, title, steps, first_number, colour, top):
    panel.text(0, top, title, color=colour, weight="bold", size=9, va="center")
    for line, (part, action) in enumerate(steps):
        text = f"{first_number + line}. {part} {action}"
        panel.text(0, top - 1 - line, text, size=9, va="center")


figure, (ladder, key) = plt.subplots(1, 2, figsize=(8.4, 4.8), width_ratios=(1.25, 1))
ladder.barh(PARTS, len(CORRECTION) + len(PHOTOMETRY) + 1, height=0.8, color="0.93")
correction = draw_way(ladder, CORRECTION, 1, "C0", "-")
draw_way(ladder, PHOTOMETRY, len(CORRECTION) + 1, "C1", "--", start=[correction[-2]])
ladder.set(xticks=[], xlabel="the way of an exposure, from left to right")
ladder.set(ylabel="a part imports only from those below it", ylim=(-0.6, len(PARTS) - 0.4))
ladder.tick_params(left=False, labelsize=9)
ladder.set_frame_on(False)

top = len(PARTS) - 1
list_steps(key, "A correction", CORRECTION, 1, "C0", top)
list_steps(key, "Photometry, after step 10", PHOTOMETRY, len(CORRECTION) + 1, "C1", top - 13)
key.set(ylim=ladder.get_ylim())
key.set_axis_off()
