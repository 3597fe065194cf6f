/* The learned residual of barrier i is  offset[i] + sum_j gain[i * PDL_NU + j] * u[j].
 * Add it to your nominal dh_e/dt, and require  dh_e/dt - margin[i] >= -alpha h_e.
 * offset and margin have PDL_NB entries, and gain PDL_NB * PDL_NU.
 * Returns the novelty: 0 near the training data, up to 1 far from it. */
#ifdef __cplusplus
extern "C"
#endif
double pdl_estimate(const double *x, const double *context, double *offset, double *gain,
                    double *margin) {
    double in[PDL_NIN];
    pdl_prediction learned, nominal;
    for (int i = 0; i < PDL_NIN; i++) in[i] = i < PDL_NX ? x[i] : context[i - PDL_NX];
    pdl_predict(pdl_data, in, &learned);
    pdl_predict(pdl_nominal_data, in, &nominal);
    for (int i = 0; i < PDL_NB; i++) {
        offset[i] = learned.offset[i] - nominal.offset[i];
        margin[i] = pdl_margin[i] + learned.allowance[i] + learned.novelty * pdl_caution[i];
        for (int j = 0; j < PDL_NU; j++)
            gain[i * PDL_NU + j] = learned.gain[i][j] - nominal.gain[i][j];
    }
    return learned.novelty;
}
