const { PORT, REDIS_URL, NODE_ENV } = process.env;

export const config = {
  port: Number(PORT || 3000),
  redisUrl: REDIS_URL || undefined,
  isProduction: NODE_ENV === 'production',
};
