import { Body, Controller, Get, NotFoundException, Param, Put, Query } from '@nestjs/common';
import { RequestSignal } from 'nestjs-typed-workflow';
import { Catalog } from './catalog.js';
import { ProductCaches } from './product-caches.js';
import { ProductCardsWorkflow } from './product-cards.workflow.js';
import { ProductPageWorkflow } from './product-page.workflow.js';
import { ProductParams, ProductsQuery, SetPriceDto } from './products.dto.js';

@Controller('products')
export class ProductsController {
  constructor(
    private readonly pages: ProductPageWorkflow,
    private readonly cards: ProductCardsWorkflow,
    private readonly catalog: Catalog,
    private readonly caches: ProductCaches,
  ) {}

  @Get(':id')
  page(@Param() { id }: ProductParams, @RequestSignal() signal: AbortSignal) {
    return this.pages.run(id, { signal });
  }

  /** In the order asked for. Unknown ids are left out. */
  @Get()
  async list(@Query() { ids }: ProductsQuery, @RequestSignal() signal: AbortSignal) {
    const cards = await this.cards.run(ids, { signal });
    return ids.flatMap((id) => cards.get(id) ?? []);
  }

  @Put(':id/price')
  async setPrice(@Param() { id }: ProductParams, @Body() body: SetPriceDto) {
    const isKnown = await this.catalog.setPrice(id, body.cents);
    if (!isKnown) throw new NotFoundException(`There is no product ${id}.`);
    await this.caches.priceChanged(id);
    return this.pages.run(id);
  }
}
