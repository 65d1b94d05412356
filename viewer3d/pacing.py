"""Keeps the viewer from taking the processor that reconstruction needs."""

import math
from dataclasses import dataclass

FRAME_S = 1 / 30
DRAFT_S = 0.02
"""The processor time that casting the rays of a moving picture may take."""
FINE_S = 0.12
"""The same for a picture that has stood still for STILL_S, which was the rest that it costs."""
STILL_S = 0.4


@dataclass
class Pacer:
    """Rests between draws in proportion to their cost, and casts fewer rays where they are dear."""

    duty: float = 1.0
    """The largest share of the time that is spent drawing."""
    next_draw_s: float = 0.0
    seconds_per_ray: float = 4e-7

    def drew(self, began_s: float, ended_s: float, by_hand: bool) -> None:
        """Elapsed time counts, so a busy machine slows the viewer further. A hand gets twice the share."""
        duty = min(1.0, 2 * self.duty) if by_hand else self.duty
        self.next_draw_s = began_s + max((ended_s - began_s) / duty, FRAME_S)

    def cast(self, rays: int, processor_s: float) -> None:
        # The limit keeps one slow draw, such as the one that compiles a shader, from counting for much.
        measured = min(processor_s / rays, 3 * self.seconds_per_ray)
        self.seconds_per_ray += 0.3 * (measured - self.seconds_per_ray)

    def resolution(self, pixels: float, budget_s: float) -> float:
        """The share of the screen's resolution, along each side, at which to cast rays."""
        rays = max(budget_s / max(self.seconds_per_ray, 1e-12), 160**2)
        # Coarse steps keep the picture from shimmering as the measurements wander.
        return math.pow(2, round(2 * math.log2(min(rays / pixels, 1))) / 4)
