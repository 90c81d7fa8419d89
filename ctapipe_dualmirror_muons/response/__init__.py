"""From many rings to each pixel's efficiency and time, and each facet's reflectivity.

================  =============================================================================
`calibrator`      takes the inputs through all the steps below
`store`           keeps the images that hold a ring, so that they can be fitted again
`evidence`        says what they make of a trial response, with the facets' light of `chords`
`light`           solves for the pixels' efficiencies and the facets' reflectivities
`times`           solves for the pixels' time offsets
`shrinkage`       pulls what is poorly measured towards its module of `modules`, and the mean
`telescope`       makes one telescope's tables of all that, in which `findings` names the faults
`calibration`     turns them into ctapipe's camera coefficients, and tells the user of them
================  =============================================================================
"""
