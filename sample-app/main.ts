import { Logger } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';
import { config } from './config.js';
import { tour } from './tour.js';

const app = await NestFactory.create(AppModule);
app.enableShutdownHooks(['SIGINT', 'SIGTERM'], { useProcessExit: true });
await app.listen(config.port, '127.0.0.1');

Logger.log(tour(await app.getUrl()), 'Shop');
