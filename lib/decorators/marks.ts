export { type Dependency, followForwardRef } from './metadata.js';
