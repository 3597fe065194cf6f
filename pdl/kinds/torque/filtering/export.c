/* The learned residual of barrier i is  offset[i] + sum_j gain[i * PDL_NU + j] * u[j].
 * Add it to your nominal dh_e/dt, and require  dh_e/dt - margin[i] >= -alpha h_e.
 * offset and margin have PDL_NB entries, and gain PDL_NB * PDL_NU.
 * Returns the novelty: 0 near the training data, up to 1 far from it. */
#ifdef __cplusplus
extern "C"
#endif
    double pdl_estimate(const double *x, const double *context, double *offset, double *gain,
                        double *margin) {
    double in[PDL_NIN], work[PDL_WORK], force[PDL_NQ] = {0}, no_force[PDL_NQ] = {0};
    double nominal_offset[PDL_NB], nominal_gain[PDL_NB * PDL_NU];
    for (int i = 0; i < PDL_NIN; i++) in[i] = i < PDL_NX ? x[i] : context[i - PDL_NX];
    const double novelty = pdl_novelty((const pdl_familiar *)pdl_data, in), *weights = pdl_weights;
    if (PDL_FORCE_NETWORK) pdl_network(weights, in, PDL_NX, PDL_NQ, force);
    for (int i = 0; i < PDL_NQ; i++) force[i] *= 1 - novelty;

    const double *learned[] = {x,     in + PDL_NX, pdl_theta, pdl_drive, pdl_torque_error,
                               force, pdl_alpha_e};
    const double *nominal[] = {
        x,        in + PDL_NX, pdl_nominal_theta, pdl_nominal_drive, pdl_torque_error,
        no_force, pdl_alpha_e};
    double *results[] = {offset, gain, margin},
           *nominal_results[] = {nominal_offset, nominal_gain, 0};
    pdl_terms(learned, results, 0, work, 0);
    pdl_terms(nominal, nominal_results, 0, work, 0);
    for (int i = 0; i < PDL_NB; i++) {
        double residual = 0;
        if (PDL_ROW_NETWORKS) weights = pdl_residual(weights, in, 1 - novelty, &residual);
        offset[i] += residual - nominal_offset[i];
        if (margin[i] > pdl_allowance_cap[i]) margin[i] = pdl_allowance_cap[i];
        margin[i] += pdl_margin[i] + novelty * pdl_caution[i];
        for (int j = 0; j < PDL_NU; j++) gain[i * PDL_NU + j] -= nominal_gain[i * PDL_NU + j];
    }
    return novelty;
}
