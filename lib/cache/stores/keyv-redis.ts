export { KeyvRedis } from './redis/keyv-redis.js';
