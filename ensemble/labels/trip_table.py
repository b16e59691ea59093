"""The columns of the table of a service's trips, which its writer and its readers agree on."""

DAY, PREDICTED, LABEL_WEIGHT, STRAIGHT_KM = "day", "predicted", "label_weight", "straight_km"
OWN_COLUMNS = (
    *("trip_id", "traveller_id", DAY, "time", "mode", PREDICTED),
    *("weight", LABEL_WEIGHT, STRAIGHT_KM),
)
"""The features follow these."""
