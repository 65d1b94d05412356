"""A Red Pitaya that runs RedPitayaDAQServer 0.11: two gapless inputs, and two drive outputs."""
