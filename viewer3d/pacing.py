"""Keeps the viewer from taking the processor that reconstruction needs."""

import math
from dataclasses import dataclass

FRAME_S = 1 / 30
DRAFT_S = 0.02
"""The processor time that casting the rays of a moving picture may take."""
FINE_S = 0.12
"""The same budget for a picture that has not changed for STILL_S."""
STILL_S = 0.4


@dataclass
class DrawLimiter:
    """Limits drawing: it pauses in proportion to a draw's cost, and casts fewer rays when they are slow."""

    duty: float = 1.0
    """The largest share of the time that is spent drawing."""
    next_draw_s: float = 0.0
    seconds_per_ray: float = 4e-7

    def drew(self, began_s: float, ended_s: float, by_hand: bool) -> None:
        """Schedule the next draw from the last one's duration. Mouse interaction gets twice the duty.

        Wall-clock time counts, so a busy machine slows the viewer further.
        """
        duty = min(1.0, 2 * self.duty) if by_hand else self.duty
        self.next_draw_s = began_s + max((ended_s - began_s) / duty, FRAME_S)

    def cast(self, rays: int, processor_s: float) -> None:
        """Update the estimated cost of a ray from one draw."""
        # The limit keeps one slow draw, such as the one that compiles a shader, from counting for much.
        measured = min(processor_s / rays, 3 * self.seconds_per_ray)
        self.seconds_per_ray += 0.3 * (measured - self.seconds_per_ray)

    def resolution(self, pixels: float, budget_s: float) -> float:
        """Return the fraction of the screen's resolution, along each side, that fits the time budget."""
        rays = max(budget_s / max(self.seconds_per_ray, 1e-12), 160**2)
        # Coarse steps keep the picture from shimmering as the measurements wander.
        return math.pow(2, round(2 * math.log2(min(rays / pixels, 1))) / 4)
