"""The compiled ring fit: arrays in, numbers out, in metres and radians.

The steps are those of docs/method.md. `pipeline` runs them, 3 to 6 through `muon_fit`.

=========================  =====================================================================
1. Pixels                  `image`, with `blanks` and `spots`. `faults` learns from the whole run.
2. The search              `search`, and then `surround`
3. The ring                `ring_fit.rough_fit`, on the pixels of `band`
4. The impact              `impact`, with the light of `light_table` and `distortion`
5. Both together           `ring_fit.model_fit`
6. The result              `result`, and ctapipe's ring parameters in `features`. For the
                           throughput's corrections, `levels` and `excess`.
7. Ring or shower          `clumps`
=========================  =====================================================================

`camera` and `pupil` hold what is set up once for a telescope. Points are complex numbers.
`engine.columns` turns a fit into an efficiency, with the yield and the air of `light`, and
`engine.image_fitter` refuses what step 7 takes for a shower.
"""
